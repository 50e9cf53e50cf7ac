"""Turns data into what the grid and the steps can take, however thin or brief they are."""
