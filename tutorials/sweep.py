"""Many risk scenarios and trade-offs in one table."""

from pp_shutoff import sweep
from pp_shutoff.networks import ieee123_copies, paper_risk

# The cases run in processes of their own, which import this file again.
if __name__ == "__main__":
    net = ieee123_copies(2)
    risks = {f"seed {seed}": paper_risk(net, seed) for seed in range(3)}
    risks["broken"] = risks["seed 0"].iloc[1:]  # a case that fails is a row, not a lost sweep

    # For a Dask cluster, add executor=distributed.Client(...).get_executor().
    table = sweep(net, risks, alpha=[0.3, 0.5, 0.7])

    figures = ["risk_fraction", "load_served_fraction"]
    print(table.pivot_table(figures, "alpha", "scenario").round(2))
    print("\nFailed:", *table.error.dropna().unique())
