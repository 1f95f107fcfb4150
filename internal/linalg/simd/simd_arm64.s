#include "textflag.h"
#include "neon.h"

// Every ARMv8 processor has NEON.
// func supported() bool
TEXT ·supported(SB), NOSPLIT, $0-1
	MOVD $1, R0
	MOVB R0, ret+0(FP)
	RET

// ARM's cores stop filling the cache by themselves when a loop writes whole lines,
// so streaming takes ordinary stores, and these need no fence.
// func Fence()
TEXT ·Fence(SB), NOSPLIT, $0-0
	RET

// func streamVector(dst []float64, a float64, x []float64, b float64, y []float64)
TEXT ·streamVector(SB), NOSPLIT, $0-88
	B ·combineVector(SB)

// func dotVector(x, y []float64) float64
TEXT ·dotVector(SB), NOSPLIT, $0-56
	MOVD x_base+0(FP), R0
	MOVD x_len+8(FP), R2
	MOVD y_base+24(FP), R1
	ONE
	CLEAR(V0); CLEAR(V1)
	CMP  $16, R2
	BLT  four
	CLEAR(V2); CLEAR(V3); CLEAR(V4); CLEAR(V5); CLEAR(V6); CLEAR(V7)

sixteen:
	VLD1.P 64(R0), [V8.D2, V9.D2, V10.D2, V11.D2]
	VLD1.P 64(R1), [V16.D2, V17.D2, V18.D2, V19.D2]
	VLD1.P 64(R0), [V12.D2, V13.D2, V14.D2, V15.D2]
	VLD1.P 64(R1), [V20.D2, V21.D2, V22.D2, V23.D2]
	VFMLA  V8.D2, V16.D2, V0.D2
	VFMLA  V9.D2, V17.D2, V1.D2
	VFMLA  V10.D2, V18.D2, V2.D2
	VFMLA  V11.D2, V19.D2, V3.D2
	VFMLA  V12.D2, V20.D2, V4.D2
	VFMLA  V13.D2, V21.D2, V5.D2
	VFMLA  V14.D2, V22.D2, V6.D2
	VFMLA  V15.D2, V23.D2, V7.D2
	SUB    $16, R2
	CMP    $16, R2
	BGE    sixteen
	PLUS(V4, V0); PLUS(V5, V1); PLUS(V6, V2); PLUS(V7, V3)
	PLUS(V2, V0); PLUS(V3, V1)

four:
	CMP    $4, R2
	BLT    fold
	VLD1.P 32(R0), [V8.D2, V9.D2]
	VLD1.P 32(R1), [V16.D2, V17.D2]
	VFMLA  V8.D2, V16.D2, V0.D2
	VFMLA  V9.D2, V17.D2, V1.D2
	SUB    $4, R2
	B      four

fold:
	FOLD(V0, V1, F0)

one:
	CBZ     R2, done
	FMOVD.P 8(R0), F8
	FMOVD.P 8(R1), F16
	FMADDD  F8, F0, F16, F0
	SUB     $1, R2
	B       one

done:
	FMOVD F0, ret+48(FP)
	RET

// func combineVector(dst []float64, a float64, x []float64, b float64, y []float64)
TEXT ·combineVector(SB), NOSPLIT, $0-88
	MOVD  dst_base+0(FP), R0
	MOVD  dst_len+8(FP), R3
	FMOVD a+24(FP), F24
	MOVD  x_base+32(FP), R1
	FMOVD b+56(FP), F25
	MOVD  y_base+64(FP), R2
	VDUP  V24.D[0], V24.D2
	VDUP  V25.D[0], V25.D2
	NEGATIVE_ZERO

eight:
	CMP    $8, R3
	BLT    one
	VLD1.P 64(R1), [V4.D2, V5.D2, V6.D2, V7.D2]
	VLD1.P 64(R2), [V8.D2, V9.D2, V10.D2, V11.D2]
	MULTIPLY(V8, V25, V0); MULTIPLY(V9, V25, V1); MULTIPLY(V10, V25, V2); MULTIPLY(V11, V25, V3)
	VFMLA  V4.D2, V24.D2, V0.D2
	VFMLA  V5.D2, V24.D2, V1.D2
	VFMLA  V6.D2, V24.D2, V2.D2
	VFMLA  V7.D2, V24.D2, V3.D2
	VST1.P [V0.D2, V1.D2, V2.D2, V3.D2], 64(R0)
	SUB    $8, R3
	B      eight

one:
	CBZ     R3, done
	FMOVD.P 8(R1), F4
	FMOVD.P 8(R2), F8
	FMULD   F25, F8, F0
	FMADDD  F4, F0, F24, F0
	FMOVD.P F0, 8(R0)
	SUB     $1, R3
	B       one

done:
	RET

// func mulVector(dst, x []float64)
TEXT ·mulVector(SB), NOSPLIT, $0-48
	MOVD dst_base+0(FP), R0
	MOVD dst_len+8(FP), R2
	MOVD x_base+24(FP), R1
	NEGATIVE_ZERO

eight:
	CMP    $8, R2
	BLT    one
	VLD1   (R0), [V4.D2, V5.D2, V6.D2, V7.D2]
	VLD1.P 64(R1), [V8.D2, V9.D2, V10.D2, V11.D2]
	MULTIPLY(V4, V8, V0); MULTIPLY(V5, V9, V1); MULTIPLY(V6, V10, V2); MULTIPLY(V7, V11, V3)
	VST1.P [V0.D2, V1.D2, V2.D2, V3.D2], 64(R0)
	SUB    $8, R2
	B      eight

one:
	CBZ     R2, done
	FMOVD   (R0), F4
	FMOVD.P 8(R1), F8
	FMULD   F4, F8, F0
	FMOVD.P F0, 8(R0)
	SUB     $1, R2
	B       one

done:
	RET
