"""Double groups, Kramers pairs and the labels of spinors and states."""
