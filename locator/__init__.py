"""The central service: it turns gateways' reports into located events, and stores and shows them.

`service` reads `config` and the `feeder` files, and runs the loop in `jobs`. `ingest` validates
each message, writes it to `storage` and associates reports into events. `location` computes where
each event was, and `outputs` publishes the result. Operators see it in `console`, whose charts come
from `plotting`. `metrics` counts each step, and `pki` issues the certificates for the broker.
"""
