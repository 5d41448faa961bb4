$1 == "rate" { rate = $2 }
$1 == "feed" { printf "yield = %.17g\n", $2 * $3 + rate * (1 - rate) }
