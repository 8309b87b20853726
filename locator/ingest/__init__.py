"""From gateways' MQTT messages to stored events that are ready to be located.

Messages arrive through Mosquitto or the embedded `broker`, on the topics that `subscriptions`
follows. `validation` refuses bad ones. `intake` stores the rest and acknowledges them, and in the
same transaction `association` assigns each report to an event; `sequences` keeps a fault's trip
and reclose from becoming events of their own. `requests` then asks the gateways for missing
reports, for excerpts and for full waveforms.
"""
