"""The engines of `price`. Each refines a discretisation of one kind of problem, and estimates its error."""
