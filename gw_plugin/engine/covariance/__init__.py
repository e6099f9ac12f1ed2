"""The one model of the errors: how they are correlated and how uneven they are, without any n × n array."""
