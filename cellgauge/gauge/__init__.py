"""The gauge's arithmetic: inference, the filter, time left and health. It touches no file, process or socket."""
