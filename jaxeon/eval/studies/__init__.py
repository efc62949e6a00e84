"""Studies: scenarios × policies × loads, saved after each point and resumed."""
