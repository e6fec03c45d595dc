parts: {axis: design, studies: {parent: design.yaml, child: child.yaml}}
report:
  tables: {worst: {estimator: full, measure: relative_mse, reduce: {over: [rho, omega], take: max}}}
