"""A small child process that holds the agent's subscriptions in sysrepo.

sysrepo makes other programs wait for a subscriber, and fails their reads and edits if it is silent.
Nothing inside a stalled process can prevent that. The relay passes each request on to the agent,
and when no answer comes it does what sysrepo would do without an agent.
"""
