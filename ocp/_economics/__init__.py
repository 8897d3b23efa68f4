"""Cost-effectiveness: what a policy costs, what it averts, and which are worth their cost."""
