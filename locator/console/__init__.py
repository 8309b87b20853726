"""The operator's console and the JSON API. docs/console.md and docs/http-api.md describe them.

`server` runs the `app`. A request passes `access`, which checks `logins`, and `queries` parses its
parameters. `routes` leads it to a handler in `event_pages`, `pages` or `api`. Handlers call
`service`, which reads the database and draws on `places`, `suspects`, `alarms` and `fleet`;
`records` reads fetched waveforms. A page goes out through `rendering`, with `filters` for its
figures and `summary` for an event's headlines, and a download through `exports`. For JSON,
`presenting` fills the types of `resources`, which `openapi` describes.
"""
