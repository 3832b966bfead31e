"""Many runs: the study file, its plan, the results folder, and the workers that run them."""
