"""A model at work: inference, the filter, flight time, health, batches and reports."""
