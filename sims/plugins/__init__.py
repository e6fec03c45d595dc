"""Estimators, rules, measures and functions that users write in Python."""

from sims.plugins.arguments import Data, Estimate, Members, PairData
from sims.plugins.registry import (
    Plugin,
    PluginFiles,
    Plugins,
    estimator,
    expression_functions,
    function,
    listed_files,
    load_plugins,
    measure,
    rule,
)

__all__ = [
    "Data",
    "Estimate",
    "Members",
    "PairData",
    "Plugin",
    "PluginFiles",
    "Plugins",
    "estimator",
    "expression_functions",
    "function",
    "listed_files",
    "load_plugins",
    "measure",
    "rule",
]
