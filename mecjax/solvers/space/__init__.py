"""The consensus point of groups in several dimensions."""
