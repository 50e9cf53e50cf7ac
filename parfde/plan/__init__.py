"""Which method, and how much memory, before anything is allocated. The run options are defined here."""
