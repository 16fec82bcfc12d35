"""The scripts behind the figures in the docs.

Run each from the repository's root, as in `python -m benchmarks.accuracy.soc`. Most take their real data from
`cellgauge.datasets`, which downloads it. The others say that they need the folder of real files, which
`benchmarks.paths` describes. A script that has targets exits with 1 if it misses one.
"""
