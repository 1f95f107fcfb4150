// Go's assembler has no vector sum or product of floats, only the fused multiply-add. A product
// is therefore added to −0, which changes no number, and a sum is a product with 1.

#define CLEAR(v) VEOR v.B16, v.B16, v.B16

// MULTIPLY sets to = a·b. It needs NEGATIVE_ZERO first.
#define NEGATIVE_ZERO MOVD $0x8000000000000000, R15; VDUP R15, V31.D2
#define MULTIPLY(a, b, to) VMOV V31.B16, to.B16; VFMLA a.D2, b.D2, to.D2

// PLUS adds a to sum. It needs ONE first.
#define ONE MOVD $0x3ff0000000000000, R15; VDUP R15, V30.D2
#define PLUS(a, sum) VFMLA a.D2, V30.D2, sum.D2

// ABSOLUTE sets to = |a|. It needs MAGNITUDE first.
#define MAGNITUDE MOVD $0x7fffffffffffffff, R15; VDUP R15, V29.D2
#define ABSOLUTE(a, to) VAND V29.B16, a.B16, to.B16

// FOLD adds up the entries of the vectors v and w into f, which is the first entry of v. It needs ONE first.
#define FOLD(v, w, f) PLUS(w, v); VDUP v.D[1], V28.D2; FADDD F28, f
