"""Those who offer, forecast, produce and consume."""
