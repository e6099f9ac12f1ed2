"""Kinds of response. Each family knows its link, variance, checks and wording."""
