from plusdc_jax.cli import main

main()
