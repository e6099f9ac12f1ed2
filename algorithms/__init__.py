"""The Processing provider: shared parameters, and one thin file for each toolbox entry."""
