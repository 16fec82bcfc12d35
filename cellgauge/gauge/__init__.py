"""All that runs tick by tick, here and on a device."""
