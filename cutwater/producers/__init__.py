"""How events get in: replay, the generator, live sources, and an application's own `Producer`."""

from cutwater.producers.producer import DeliveryError, Producer

__all__ = ["DeliveryError", "Producer"]
