"""The central service: it turns reports into located events, stores them and shows them."""
