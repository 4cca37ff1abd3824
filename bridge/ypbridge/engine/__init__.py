"""The store and the triggers. It opens no socket, knows no protocol, and is given its clock."""
