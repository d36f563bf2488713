# The IEEE 33-bus feeder: 12.66 kV, balanced, with 3,715 kW and 2,300 kvar of constant-power load.
# From M. E. Baran and F. F. Wu, IEEE Transactions on Power Delivery 4(2), 1989, by way of pandapower's
# case33bw. Its five tie lines are open, and are left out.
version: 1
name: ieee33
grid:
  voltage_v: 12660
  limits: {v_min_pu: 0.9, v_max_pu: 1.1}
  buses:
    - {id: 1}
    - {id: 2, parent: 1, r_ohm: 0.0922, x_ohm: 0.047, load_kw: 100, load_kvar: 60}
    - {id: 3, parent: 2, r_ohm: 0.493, x_ohm: 0.2511, load_kw: 90, load_kvar: 40}
    - {id: 4, parent: 3, r_ohm: 0.366, x_ohm: 0.1864, load_kw: 120, load_kvar: 80}
    - {id: 5, parent: 4, r_ohm: 0.3811, x_ohm: 0.1941, load_kw: 60, load_kvar: 30}
    - {id: 6, parent: 5, r_ohm: 0.819, x_ohm: 0.707, load_kw: 60, load_kvar: 20}
    - {id: 7, parent: 6, r_ohm: 0.1872, x_ohm: 0.6188, load_kw: 200, load_kvar: 100}
    - {id: 8, parent: 7, r_ohm: 0.7114, x_ohm: 0.2351, load_kw: 200, load_kvar: 100}
    - {id: 9, parent: 8, r_ohm: 1.03, x_ohm: 0.74, load_kw: 60, load_kvar: 20}
    - {id: 10, parent: 9, r_ohm: 1.044, x_ohm: 0.74, load_kw: 60, load_kvar: 20}
    - {id: 11, parent: 10, r_ohm: 0.1966, x_ohm: 0.065, load_kw: 45, load_kvar: 30}
    - {id: 12, parent: 11, r_ohm: 0.3744, x_ohm: 0.1238, load_kw: 60, load_kvar: 35}
    - {id: 13, parent: 12, r_ohm: 1.468, x_ohm: 1.155, load_kw: 60, load_kvar: 35}
    - {id: 14, parent: 13, r_ohm: 0.5416, x_ohm: 0.7129, load_kw: 120, load_kvar: 80}
    - {id: 15, parent: 14, r_ohm: 0.591, x_ohm: 0.526, load_kw: 60, load_kvar: 10}
    - {id: 16, parent: 15, r_ohm: 0.7463, x_ohm: 0.545, load_kw: 60, load_kvar: 20}
    - {id: 17, parent: 16, r_ohm: 1.289, x_ohm: 1.721, load_kw: 60, load_kvar: 20}
    - {id: 18, parent: 17, r_ohm: 0.732, x_ohm: 0.574, load_kw: 90, load_kvar: 40}
    - {id: 19, parent: 2, r_ohm: 0.164, x_ohm: 0.1565, load_kw: 90, load_kvar: 40}
    - {id: 20, parent: 19, r_ohm: 1.5042, x_ohm: 1.3554, load_kw: 90, load_kvar: 40}
    - {id: 21, parent: 20, r_ohm: 0.4095, x_ohm: 0.4784, load_kw: 90, load_kvar: 40}
    - {id: 22, parent: 21, r_ohm: 0.7089, x_ohm: 0.9373, load_kw: 90, load_kvar: 40}
    - {id: 23, parent: 3, r_ohm: 0.4512, x_ohm: 0.3083, load_kw: 90, load_kvar: 50}
    - {id: 24, parent: 23, r_ohm: 0.898, x_ohm: 0.7091, load_kw: 420, load_kvar: 200}
    - {id: 25, parent: 24, r_ohm: 0.896, x_ohm: 0.7011, load_kw: 420, load_kvar: 200}
    - {id: 26, parent: 6, r_ohm: 0.203, x_ohm: 0.1034, load_kw: 60, load_kvar: 25}
    - {id: 27, parent: 26, r_ohm: 0.2842, x_ohm: 0.1447, load_kw: 60, load_kvar: 25}
    - {id: 28, parent: 27, r_ohm: 1.059, x_ohm: 0.9337, load_kw: 60, load_kvar: 20}
    - {id: 29, parent: 28, r_ohm: 0.8042, x_ohm: 0.7006, load_kw: 120, load_kvar: 70}
    - {id: 30, parent: 29, r_ohm: 0.5075, x_ohm: 0.2585, load_kw: 200, load_kvar: 600}
    - {id: 31, parent: 30, r_ohm: 0.9744, x_ohm: 0.963, load_kw: 150, load_kvar: 70}
    - {id: 32, parent: 31, r_ohm: 0.3105, x_ohm: 0.3619, load_kw: 210, load_kvar: 100}
    - {id: 33, parent: 32, r_ohm: 0.341, x_ohm: 0.5302, load_kw: 60, load_kvar: 40}
