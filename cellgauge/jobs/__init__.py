"""Whole jobs, from files in to files and MLflow runs out."""
