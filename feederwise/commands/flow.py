from controller.errors import InputError
from feederwise.options import Json, SiteFile
from feederwise.output import print_json, table


def flow(site_file: SiteFile, as_json: Json = False) -> None:
    """Solve one power flow with the buses' own loads."""
    import numpy as np

    from controller.site.loader import load_site
    from solver.flow import solve

    site = load_site(site_file, secrets=False)
    grid, solved = site.network, solve(site.network)
    if not solved.converged[0]:
        raise InputError(
            f"{site_file}: the power flow has no solution: the loads are more than the grid can carry"
        )
    solved_pu = np.where(grid.present, solved.v_pu[0], np.array(None))
    v_pu = {bus.id: solved_pu[grid.index[bus.id]].tolist() for bus in site.grid.buses}
    loss_kw, source_kw = float(solved.loss_kw[0]), float(solved.source_kw[0])
    if as_json:
        print_json(
            {
                "buses": {name: {"v_pu": v} for name, v in v_pu.items()},
                "loss_kw": loss_kw,
                "source_kw": source_kw,
            }
        )
        return
    rows = ([name, *("-" if v is None else f"{v:.5f}" for v in phases)] for name, phases in v_pu.items())
    print(table(["Bus", "L1, pu", "L2, pu", "L3, pu"], rows))
    print(f"\nSource {source_kw:.3f} kW, losses {loss_kw:.3f} kW")
