"""Run folders: their tables, their identity, and the workspace that builds one."""
