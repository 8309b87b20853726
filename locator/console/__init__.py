"""The operator's console and the JSON API. docs/console.md and docs/http-api.md describe them."""
