"""The whole study of a model as one HTML page that needs no network and runs no script."""
