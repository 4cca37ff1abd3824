"""`ypbridge demo`: the agent, real links and both protocols, in a throwaway namespace."""
