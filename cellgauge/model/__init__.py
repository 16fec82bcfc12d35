"""The saved model: the plain data that training, export and serving share."""
