from hdmc._cli import main

main()
