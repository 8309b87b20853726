"""Who may use the broker: the fleet's certificate authority, and Mosquitto's configuration.

`members` names each client and the topics that it may use. `certificates` issues its certificate,
and `register` records that. `folder` keeps all of this on disk, and writes the files that Mosquitto
reads. `remote` renews and cuts off gateways through the broker.
"""
