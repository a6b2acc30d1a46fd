# A 32-bit program, whose system calls the per-call tracepoints do not see.
#
# Its child makes a group at once. At SIGUSR1 the child returns to its parent's group, and then
# starts a session.

        .globl _start
        .text
_start: mov $175, %eax          # rt_sigprocmask(SIG_BLOCK, &usr1, NULL, 8)
        xor %ebx, %ebx
        mov $usr1, %ecx
        xor %edx, %edx
        mov $8, %esi
        int $0x80
        mov $65, %eax           # getpgrp()
        int $0x80
        mov %eax, %edi
        mov $2, %eax            # fork()
        int $0x80
        test %eax, %eax
        jnz rest
        mov $57, %eax           # setpgid(0, 0)
        xor %ecx, %ecx
        int $0x80
        mov $177, %eax          # rt_sigtimedwait(&usr1, NULL, NULL, 8)
        mov $usr1, %ebx
        int $0x80
        mov $57, %eax           # setpgid(0, the first group)
        xor %ebx, %ebx
        mov %edi, %ecx
        int $0x80
        mov $66, %eax           # setsid()
        int $0x80
rest:   mov $29, %eax           # pause()
        int $0x80
        jmp rest

        .data
usr1:   .quad 1 << 9
        .section .note.GNU-stack, "", @progbits
