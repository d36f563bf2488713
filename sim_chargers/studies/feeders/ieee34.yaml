# The IEEE 34-node feeder: 24.9 kV, unbalanced, with two regulators. From the IEEE PES test feeder working group,
# by way of EPRI's OpenDSS model (Mod1, BSD-3-Clause) and `feederwise import`.
version: 1
name: ieee34
grid:
  voltage_v: 69000
  source_pu: 1.05
  buses:
    - {id: sourcebus, r_ohm: 0.005773561, x_ohm: 0.02309424, r0_ohm: 2.135789, x0_ohm: 6.407367}
    - id: 800
      parent: sourcebus
      max_a: 637.6358
      transformer: {voltage_v: 24900, connection: delta-wye, kva: 25000, r_pct: 0.001, x_pct: 0.01}
    - id: 802
      parent: 800
      r_matrix_ohm: [[0.6532091], [0.1026625, 0.6468568], [0.1040795, 0.1009523, 0.6495932]]
      x_matrix_ohm: [[0.6519875], [0.282383, 0.6630307], [0.2450511, 0.224333, 0.658242]]
      b_matrix_us: [[2.606814], [-0.7482312, 2.490961], [-0.4858397, -0.3035338, 2.388398]]
      loads:
        - {kw: 15, kvar: 7.5, phases: [L2], rated_v: 14376, band_pu: [0.85, 1.05]}
        - {kw: 12.5, kvar: 7, phases: [L3], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 806
      parent: 802
      r_matrix_ohm: [[0.4380045], [0.06883958, 0.4337451], [0.06978977, 0.0676928, 0.4355799]]
      x_matrix_ohm: [[0.4371854], [0.1893498, 0.4445903], [0.1643172, 0.1504248, 0.4413794]]
      b_matrix_us: [[1.74798], [-0.5017209, 1.670295], [-0.3257762, -0.2035323, 1.601523]]
      loads:
        - {kw: 15, kvar: 7.5, phases: [L2], rated_v: 14376, band_pu: [0.85, 1.05]}
        - {kw: 12.5, kvar: 7, phases: [L3], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 808
      parent: 806
      r_matrix_ohm: [[8.16005], [1.282485, 8.080696], [1.300187, 1.261121, 8.114879]]
      x_matrix_ohm: [[8.14479], [3.527598, 8.282744], [3.06124, 2.802423, 8.222923]]
      b_matrix_us: [[32.56496], [-9.34709, 31.1177], [-6.06923, -3.791819, 29.83646]]
      loads:
        - {kw: 8, phases: [L2], rated_v: 14376, model: current, band_pu: [0.85, 1.05]}
        - {kvar: 4, phases: [L2], rated_v: 14376, model: impedance}
    - id: 810
      parent: 808
      phases: [L2]
      r_matrix_ohm: [[3.077327]]
      x_matrix_ohm: [[1.632926]]
      b_matrix_us: [[4.644303]]
      loads:
        - {kw: 8, rated_v: 14376, model: current, band_pu: [0.85, 1.05]}
        - {kvar: 4, rated_v: 14376, model: impedance}
    - id: 812
      parent: 808
      r_matrix_ohm: [[9.494318], [1.492188, 9.401989], [1.512784, 1.46733, 9.441761]]
      x_matrix_ohm: [[9.476562], [4.104403, 9.637074], [3.56179, 3.260653, 9.567472]]
      b_matrix_us: [[37.88973], [-10.87545, 36.20582], [-7.061623, -4.411828, 34.71509]]
    - id: 814
      parent: 812
      r_matrix_ohm: [[7.527095], [1.183006, 7.453897], [1.199335, 1.163299, 7.485428]]
      x_matrix_ohm: [[7.513019], [3.253971, 7.640272], [2.823787, 2.585046, 7.585091]]
      b_matrix_us: [[30.03898], [-8.62206, 28.70398], [-5.598455, -3.497697, 27.52212]]
    - id: "814r"
      parent: 814
      max_a: 1530.328
      transformer: {rated_v: [24899.96, 24899.96], kva: 60000, r_pct: 0.4, x_pct: 1, tap: [14, 4, 5]}
    - id: 850
      parent: "814r"
      r_matrix_ohm: [[0.003655303], [0.0004407197, 0.00362822], [0.0004467803, 0.0004333333, 0.003639962]]
      x_matrix_ohm: [[0.002673295], [0.001220076, 0.002704735], [0.001077841, 0.0009920455, 0.002691098]]
      b_matrix_us: [[0.009698056], [-0.00272039, 0.009290488], [-0.00178064, -0.001127056, 0.008930471]]
    - id: 816
      parent: 850
      r_matrix_ohm: [[0.1133144], [0.01366231, 0.1124748], [0.01385019, 0.01343333, 0.1128388]]
      x_matrix_ohm: [[0.08287216], [0.03782235, 0.08384678], [0.03341307, 0.03075341, 0.08342405]]
      b_matrix_us: [[0.3006401], [-0.0843321, 0.2880055], [-0.05519984, -0.03493876, 0.2768446]]
      loads:
        - {kw: 2.5, kvar: 1, phases: [L2, L3], connection: delta, model: current, band_pu: [0.85, 1.05]}
    - id: 818
      parent: 816
      phases: [L1]
      r_matrix_ohm: [[0.9066557]]
      x_matrix_ohm: [[0.4810999]]
      b_matrix_us: [[1.368325]]
      loads:
        - {kw: 17, kvar: 8.5, rated_v: 14376, model: impedance}
    - id: 820
      parent: 818
      r_matrix_ohm: [[25.52952]]
      x_matrix_ohm: [[13.54676]]
      b_matrix_us: [[38.52915]]
      loads:
        - {kw: 17, kvar: 8.5, rated_v: 14376, model: impedance}
        - {kw: 67.5, kvar: 35, rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 822
      parent: 820
      r_matrix_ohm: [[7.285058]]
      x_matrix_ohm: [[3.86568]]
      b_matrix_us: [[10.99461]]
      loads:
        - {kw: 67.5, kvar: 35, rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 824
      parent: 816
      r_matrix_ohm: [[3.732064], [0.4499748, 3.704412], [0.4561627, 0.4424333, 3.716401]]
      x_matrix_ohm: [[2.729435], [1.245697, 2.761534], [1.100476, 1.012878, 2.747612]]
      b_matrix_us: [[9.901726], [-2.777519, 9.485601], [-1.818033, -1.150725, 9.118011]]
      loads:
        - {kw: 2.5, kvar: 1, phases: [L2, L3], connection: delta, model: current, band_pu: [0.85, 1.05]}
        - {kw: 20, kvar: 10, phases: [L2], rated_v: 14376, model: current, band_pu: [0.85, 1.05]}
        - {kw: 2, kvar: 1, phases: [L3], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 826
      parent: 824
      phases: [L2]
      r_matrix_ohm: [[1.60653]]
      x_matrix_ohm: [[0.8524753]]
      b_matrix_us: [[2.424576]]
      loads:
        - {kw: 20, kvar: 10, rated_v: 14376, model: current, band_pu: [0.85, 1.05]}
    - id: 828
      parent: 824
      r_matrix_ohm: [[0.3070455], [0.03702045, 0.3047705], [0.03752955, 0.0364, 0.3057568]]
      x_matrix_ohm: [[0.2245568], [0.1024864, 0.2271977], [0.09053864, 0.08333182, 0.2260523]]
      b_matrix_us: [[0.8146376], [-0.2285128, 0.7804021], [-0.1495737, -0.09467277, 0.7501596]]
      loads:
        - {kw: 2, kvar: 1, phases: [L3], rated_v: 14376, band_pu: [0.85, 1.05]}
        - {kw: 3.5, kvar: 1.5, phases: [L1], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 830
      parent: 828
      r_matrix_ohm: [[7.471439], [0.9008311, 7.416081], [0.9132189, 0.8857333, 7.440083]]
      x_matrix_ohm: [[5.464216], [2.493835, 5.528478], [2.203107, 2.027741, 5.500605]]
      b_matrix_us: [[19.82285], [-5.560478, 18.98978], [-3.639628, -2.303704, 18.25388]]
      loads:
        - {kw: 10, kvar: 5, phases: [L1, L2], connection: delta, model: impedance}
        - {kw: 10, kvar: 5, phases: [L2, L3], connection: delta, model: impedance}
        - {kw: 25, kvar: 10, phases: [L3, L1], connection: delta, model: impedance}
        - {kw: 3.5, kvar: 1.5, phases: [L1], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 854
      parent: 830
      r_matrix_ohm: [[0.1900758], [0.02291742, 0.1886674], [0.02323258, 0.02253333, 0.189278]]
      x_matrix_ohm: [[0.1390114], [0.06344394, 0.1406462], [0.05604773, 0.05158636, 0.1399371]]
      b_matrix_us: [[0.5042995], [-0.1414603, 0.483106], [-0.09259327, -0.05860695, 0.4643845]]
      loads:
        - {kw: 2, kvar: 1, phases: [L2], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 856
      parent: 854
      phases: [L2]
      r_matrix_ohm: [[12.36975]]
      x_matrix_ohm: [[6.563779]]
      b_matrix_us: [[18.66843]]
      loads:
        - {kw: 2, kvar: 1, rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 852
      parent: 854
      r_matrix_ohm: [[13.46248], [1.623171, 13.36273], [1.645492, 1.595967, 13.40598]]
      x_matrix_ohm: [[9.845747], [4.493539, 9.961538], [3.969688, 3.653703, 9.911316]]
      b_matrix_us: [[35.71798], [-10.0192, 34.21691], [-6.558097, -4.15095, 32.89093]]
    - id: "852r"
      parent: 852
      max_a: 1530.328
      transformer: {rated_v: [24899.96, 24899.96], kva: 60000, r_pct: 0.4, x_pct: 1, tap: 13}
    - id: 832
      parent: "852r"
      r_matrix_ohm: [[0.003655303], [0.0004407197, 0.00362822], [0.0004467803, 0.0004333333, 0.003639962]]
      x_matrix_ohm: [[0.002673295], [0.001220076, 0.002704735], [0.001077841, 0.0009920455, 0.002691098]]
      b_matrix_us: [[0.009698056], [-0.00272039, 0.009290488], [-0.00178064, -0.001127056, 0.008930471]]
      loads:
        - {kw: 3.5, kvar: 1.5, phases: [L1], rated_v: 24900, model: impedance}
        - {kw: 1, kvar: 0.5, phases: [L2], rated_v: 24900, model: impedance}
        - {kw: 3, kvar: 1.5, phases: [L3], rated_v: 24900, model: impedance}
    - id: 858
      parent: 832
      r_matrix_ohm: [[1.791098], [0.2159527, 1.777828], [0.2189223, 0.2123333, 1.783581]]
      x_matrix_ohm: [[1.309915], [0.5978371, 1.32532], [0.528142, 0.4861023, 1.318638]]
      b_matrix_us: [[4.752053], [-1.332991, 4.552345], [-0.8725135, -0.5522578, 4.375931]]
      loads:
        - {kw: 3.5, kvar: 1.5, phases: [L1], rated_v: 24900, model: impedance}
        - {kw: 1, kvar: 0.5, phases: [L2], rated_v: 24900, model: impedance}
        - {kw: 3, kvar: 1.5, phases: [L3], rated_v: 24900, model: impedance}
        - {kw: 1, kvar: 0.5, phases: [L1], rated_v: 14376, band_pu: [0.85, 1.05]}
        - {kw: 2, kvar: 1, phases: [L1, L2], connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 7.5, kvar: 4, phases: [L2, L3], connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 6.5, kvar: 3.5, phases: [L3, L1], connection: delta, band_pu: [0.85, 1.05]}
    - id: 864
      parent: 858
      phases: [L1]
      r_matrix_ohm: [[0.858937]]
      x_matrix_ohm: [[0.4557789]]
      b_matrix_us: [[1.296308]]
      loads:
        - {kw: 1, kvar: 0.5, rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 834
      parent: 858
      r_matrix_ohm: [[2.131042], [0.2569396, 2.115252], [0.2604729, 0.2526333, 2.122098]]
      x_matrix_ohm: [[1.558531], [0.7113042, 1.57686], [0.6283813, 0.5783625, 1.56891]]
      b_matrix_us: [[5.653973], [-1.585988, 5.416362], [-1.038113, -0.6570741, 5.206465]]
      loads:
        - {kw: 2, kvar: 1, phases: [L1, L2], connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 7.5, kvar: 4, phases: [L2, L3], connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 6.5, kvar: 3.5, phases: [L3, L1], connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 8, kvar: 4, phases: [L1, L2], connection: delta, model: impedance}
        - {kw: 10, kvar: 5, phases: [L2, L3], connection: delta, model: impedance}
        - {kw: 55, kvar: 27.5, phases: [L3, L1], connection: delta, model: impedance}
    - id: 860
      parent: 834
      r_matrix_ohm: [[0.7383712], [0.08902538, 0.7329004], [0.09024962, 0.08753333, 0.7352723]]
      x_matrix_ohm: [[0.5400057], [0.2464553, 0.5463564], [0.2177239, 0.2003932, 0.5436019]]
      b_matrix_us: [[1.95901], [-0.5495189, 1.876681], [-0.3596893, -0.2276655, 1.803955]]
      loads:
        - {kw: 60, kvar: 48, band_pu: [0.85, 1.05]}
        - {kw: 8, kvar: 4, phases: [L1, L2], connection: delta, model: impedance}
        - {kw: 10, kvar: 5, phases: [L2, L3], connection: delta, model: impedance}
        - {kw: 55, kvar: 27.5, phases: [L3, L1], connection: delta, model: impedance}
        - {kw: 15, kvar: 7.5, phases: [L1, L2], connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 5, kvar: 3, phases: [L2, L3], connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 21, kvar: 11, phases: [L3, L1], connection: delta, band_pu: [0.85, 1.05]}
    - id: 836
      parent: 860
      r_matrix_ohm: [[0.9796212], [0.1181129, 0.9723629], [0.1197371, 0.1161333, 0.9755098]]
      x_matrix_ohm: [[0.7164432], [0.3269803, 0.7248689], [0.2888614, 0.2658682, 0.7212144]]
      b_matrix_us: [[2.599082], [-0.7290646, 2.489854], [-0.4772115, -0.3020512, 2.393366]]
      loads:
        - {kw: 15, kvar: 7.5, phases: [L1, L2], connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 5, kvar: 3, phases: [L2, L3], connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 21, kvar: 11, phases: [L3, L1], connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 9, kvar: 4.5, phases: [L1, L2], connection: delta, model: current, band_pu: [0.85, 1.05]}
        - {kw: 11, kvar: 5.5, phases: [L2, L3], connection: delta, model: current, band_pu: [0.85, 1.05]}
    - id: 840
      parent: 836
      r_matrix_ohm: [[0.3143561], [0.03790189, 0.3120269], [0.03842311, 0.03726667, 0.3130367]]
      x_matrix_ohm: [[0.2299034], [0.1049265, 0.2326072], [0.09269432, 0.08531591, 0.2314345]]
      b_matrix_us: [[0.8340338], [-0.2339536, 0.7989831], [-0.153135, -0.09692688, 0.7680205]]
      loads:
        - {kw: 27, kvar: 21, model: current, band_pu: [0.85, 1.05]}
        - {kw: 9, kvar: 4.5, phases: [L1, L2], connection: delta, model: current, band_pu: [0.85, 1.05]}
        - {kw: 11, kvar: 5.5, phases: [L2, L3], connection: delta, model: current, band_pu: [0.85, 1.05]}
    - id: 862
      parent: 836
      r_matrix_ohm: [[0.1023485], [0.01234015, 0.1015902], [0.01250985, 0.01213333, 0.1019189]]
      x_matrix_ohm: [[0.07485227], [0.03416212, 0.07573258], [0.03017955, 0.02777727, 0.07535076]]
      b_matrix_us: [[0.2715459], [-0.07617093, 0.260134], [-0.04985792, -0.03155759, 0.2500532]]
      loads:
        - {kw: 14, kvar: 7, phases: [L2], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 838
      parent: 862
      phases: [L2]
      r_matrix_ohm: [[1.768836]]
      x_matrix_ohm: [[1.308152]]
      b_matrix_us: [[4.016498]]
      loads:
        - {kw: 14, kvar: 7, rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 842
      parent: 834
      r_matrix_ohm: [[0.1023485], [0.01234015, 0.1015902], [0.01250985, 0.01213333, 0.1019189]]
      x_matrix_ohm: [[0.07485227], [0.03416212, 0.07573258], [0.03017955, 0.02777727, 0.07535076]]
      b_matrix_us: [[0.2715459], [-0.07617093, 0.260134], [-0.04985792, -0.03155759, 0.2500532]]
      loads:
        - {kw: 4.5, kvar: 2.5, phases: [L1], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 844
      parent: 842
      r_matrix_ohm: [[0.4934659], [0.05949716, 0.4898097], [0.06031534, 0.0585, 0.4913949]]
      x_matrix_ohm: [[0.3608949], [0.1647102, 0.3651392], [0.1455085, 0.1339261, 0.3632983]]
      b_matrix_us: [[1.309239], [-0.3672527, 1.254218], [-0.2403864, -0.1521527, 1.205614]]
      capacitor_kvar: 300
      loads:
        - {kw: 405, kvar: 315, model: impedance}
        - {kw: 4.5, kvar: 2.5, phases: [L1], rated_v: 14376, band_pu: [0.85, 1.05]}
        - {kw: 12.5, kvar: 6, phases: [L2], rated_v: 14376, band_pu: [0.85, 1.05]}
        - {kw: 10, kvar: 5.5, phases: [L3], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 846
      parent: 844
      r_matrix_ohm: [[1.33053], [0.160422, 1.320672], [0.162628, 0.1577333, 1.324946]]
      x_matrix_ohm: [[0.9730795], [0.4441076, 0.9845235], [0.3923341, 0.3611045, 0.9795598]]
      b_matrix_us: [[3.530096], [-0.9902221, 3.381742], [-0.6481529, -0.4102487, 3.250692]]
      loads:
        - {kw: 12.5, kvar: 6, phases: [L2], rated_v: 14376, band_pu: [0.85, 1.05]}
        - {kw: 10, kvar: 5.5, phases: [L3], rated_v: 14376, band_pu: [0.85, 1.05]}
        - {kw: 11.5, kvar: 5.5, phases: [L2], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 848
      parent: 846
      r_matrix_ohm: [[0.1937311], [0.02335814, 0.1922956], [0.02367936, 0.02296667, 0.192918]]
      x_matrix_ohm: [[0.1416847], [0.06466402, 0.1433509], [0.05712557, 0.05257841, 0.1426282]]
      b_matrix_us: [[0.5139975], [-0.1441807, 0.4923965], [-0.09437391, -0.05973401, 0.473315]]
      capacitor_kvar: 450
      loads:
        - {kw: 60, kvar: 48, connection: delta, band_pu: [0.85, 1.05]}
        - {kw: 11.5, kvar: 5.5, phases: [L2], rated_v: 14376, band_pu: [0.85, 1.05]}
    - id: 888
      parent: 832
      max_a: 76.33237
      transformer: {voltage_v: 4160, kva: 500, r_pct: 1.9, x_pct: 4.08}
    - id: 890
      parent: 888
      r_matrix_ohm: [[2.6736], [0.4202, 2.6476], [0.426, 0.4132, 2.6588]]
      x_matrix_ohm: [[2.6686], [1.1558, 2.7138], [1.003, 0.9182, 2.6942]]
      b_matrix_us: [[10.66975], [-3.062528, 10.19556], [-1.988553, -1.242371, 9.77577]]
      loads:
        - {kw: 450, kvar: 225, connection: delta, model: current, band_pu: [0.85, 1.05]}
