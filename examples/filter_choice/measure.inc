* The mean squared error, in dB, from a second-order Butterworth response at 1 kHz.
.control
set numdgt=16
ac dec 10 100 10k
let wanted = -10 * log10(1 + (real(frequency) / 1k)^4)
let mismatch = mean((db(v(out)) - wanted)^2)
print mismatch
quit
.endc
