"""Ground-motion models: attenuation, simulation and hazard. The live path never imports them."""
