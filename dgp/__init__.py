"""The design language: expressions, draws and samples. Nothing here knows an estimator."""
