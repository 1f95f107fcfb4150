#include "textflag.h"

// func supported() bool
TEXT ·supported(SB), NOSPLIT, $0-1
	MOVB $0, ret+0(FP)
	XORL AX, AX
	CPUID
	CMPL AX, $7
	JB   done
	MOVL $1, AX
	XORL CX, CX
	CPUID
	ANDL $0x18001000, CX // AVX, OSXSAVE and FMA
	CMPL CX, $0x18001000
	JNE  done
	XORL CX, CX
	XGETBV
	ANDL $6, AX          // the system saves the wide registers
	CMPL AX, $6
	JNE  done
	MOVL $7, AX
	XORL CX, CX
	CPUID
	BTL  $5, BX          // AVX2
	SETCS ret+0(FP)

done:
	RET

// func dotVector(x, y []float64) float64
TEXT ·dotVector(SB), NOSPLIT, $0-56
	MOVQ   x_base+0(FP), SI
	MOVQ   x_len+8(FP), CX
	MOVQ   y_base+24(FP), DX
	VXORPD Y0, Y0, Y0
	VXORPD Y1, Y1, Y1
	VXORPD Y2, Y2, Y2
	VXORPD Y3, Y3, Y3

sixteen:
	CMPQ        CX, $16
	JL          four
	VMOVUPD     (SI), Y4
	VMOVUPD     32(SI), Y5
	VMOVUPD     64(SI), Y6
	VMOVUPD     96(SI), Y7
	VFMADD231PD (DX), Y4, Y0
	VFMADD231PD 32(DX), Y5, Y1
	VFMADD231PD 64(DX), Y6, Y2
	VFMADD231PD 96(DX), Y7, Y3
	ADDQ        $128, SI
	ADDQ        $128, DX
	SUBQ        $16, CX
	JMP         sixteen

four:
	CMPQ        CX, $4
	JL          fold
	VMOVUPD     (SI), Y4
	VFMADD231PD (DX), Y4, Y0
	ADDQ        $32, SI
	ADDQ        $32, DX
	SUBQ        $4, CX
	JMP         four

fold:
	VADDPD       Y1, Y0, Y0
	VADDPD       Y3, Y2, Y2
	VADDPD       Y2, Y0, Y0
	VEXTRACTF128 $1, Y0, X1
	VADDPD       X1, X0, X0
	VHADDPD      X0, X0, X0

one:
	TESTQ       CX, CX
	JZ          done
	VMOVSD      (SI), X4
	VFMADD231SD (DX), X4, X0
	ADDQ        $8, SI
	ADDQ        $8, DX
	DECQ        CX
	JMP         one

done:
	VZEROUPPER
	MOVSD X0, ret+48(FP)
	RET

// func combineVector(dst []float64, a float64, x []float64, b float64, y []float64)
TEXT ·combineVector(SB), NOSPLIT, $0-88
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	VBROADCASTSD a+24(FP), Y0
	MOVQ         x_base+32(FP), SI
	VBROADCASTSD b+56(FP), Y1
	MOVQ         y_base+64(FP), DX
	XORQ         AX, AX

eight:
	LEAQ        8(AX), BX
	CMPQ        BX, CX
	JG          one
	VMULPD      (DX)(AX*8), Y1, Y2
	VMULPD      32(DX)(AX*8), Y1, Y3
	VFMADD231PD (SI)(AX*8), Y0, Y2
	VFMADD231PD 32(SI)(AX*8), Y0, Y3
	VMOVUPD     Y2, (DI)(AX*8)
	VMOVUPD     Y3, 32(DI)(AX*8)
	MOVQ        BX, AX
	JMP         eight

one:
	CMPQ        AX, CX
	JGE         done
	VMULSD      (DX)(AX*8), X1, X2
	VFMADD231SD (SI)(AX*8), X0, X2
	VMOVSD      X2, (DI)(AX*8)
	INCQ        AX
	JMP         one

done:
	VZEROUPPER
	RET

// func streamVector(dst []float64, a float64, x []float64, b float64, y []float64)
TEXT ·streamVector(SB), NOSPLIT, $0-88
	MOVQ         dst_base+0(FP), DI
	MOVQ         dst_len+8(FP), CX
	VBROADCASTSD a+24(FP), Y0
	MOVQ         x_base+32(FP), SI
	VBROADCASTSD b+56(FP), Y1
	MOVQ         y_base+64(FP), DX
	XORQ         AX, AX

four:
	VMULPD      (DX)(AX*8), Y1, Y2
	VFMADD231PD (SI)(AX*8), Y0, Y2
	VMOVNTPD    Y2, (DI)(AX*8)
	ADDQ        $4, AX
	CMPQ        AX, CX
	JL          four
	VZEROUPPER
	RET

// func Fence()
TEXT ·Fence(SB), NOSPLIT, $0-0
	SFENCE
	RET

// func mulVector(dst, x []float64)
TEXT ·mulVector(SB), NOSPLIT, $0-48
	MOVQ dst_base+0(FP), DI
	MOVQ dst_len+8(FP), CX
	MOVQ x_base+24(FP), SI
	XORQ AX, AX

four:
	LEAQ    4(AX), BX
	CMPQ    BX, CX
	JG      one
	VMOVUPD (DI)(AX*8), Y0
	VMULPD  (SI)(AX*8), Y0, Y0
	VMOVUPD Y0, (DI)(AX*8)
	MOVQ    BX, AX
	JMP     four

one:
	CMPQ   AX, CX
	JGE    done
	VMOVSD (DI)(AX*8), X0
	VMULSD (SI)(AX*8), X0, X0
	VMOVSD X0, (DI)(AX*8)
	INCQ   AX
	JMP    one

done:
	VZEROUPPER
	RET
