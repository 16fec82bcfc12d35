"""The gauge at work: batches, workers, the report, live streams and the MLflow model."""
