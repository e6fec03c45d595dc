"""From a formula or a YAML file to the same thing: a `model`, `estimators` and the variables that they name."""
