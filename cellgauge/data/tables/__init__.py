"""Readers for anything with named columns: delimited text, Parquet, Excel and MATLAB."""
