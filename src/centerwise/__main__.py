from centerwise._cli.main import main

main()
