"""Labels, estimators, their selection and the filter's calibration."""
