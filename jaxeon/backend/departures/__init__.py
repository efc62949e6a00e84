"""The stores of departures. Only the backends know which of them a state has."""
