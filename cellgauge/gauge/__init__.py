"""The gauge's arithmetic: inference, the filter, the outlook and health. It touches no file, process or socket."""
