"""Who may log in, the agent's own keys, and the access rules in force."""
