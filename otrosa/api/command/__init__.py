"""The command: its flags, the files that it may write, and the study that it prints."""
