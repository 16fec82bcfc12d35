"""The scripts that fit the built-in models. Run them from the repository's root.

- `python -m fitting.build` fits each chemistry's cell model and filter noise to real cells.
- `python -m fitting.warning` trains the built-in warning on simulated vehicles.
- `python -m fitting.explanations` fits the thresholds at which the cause of a fault is named.
- `python -m fitting.held_out` and `python -m fitting.ablation` judge those models, and change nothing.

`make models` runs the first three in that order, because each uses the results of those before it. They take their real
data from `cellgauge.datasets`. Every random draw is seeded, so a change in the order of the draws changes the models.
"""
