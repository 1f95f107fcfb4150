import Serialization

"Runs `work(i)` for `count` tasks, while another keeps collecting garbage."
function while_collecting(work::Function, count::Int)
    tasks = [Threads.@spawn work(i) for i in 1:count]
    collector = Threads.@spawn while !all(istaskdone, tasks)
        GC.gc(false)
        Libc.systemsleep(0.01) # or the others would hardly run
        yield()
    end
    wait(collector)
    return fetch.(tasks)
end

@testset "a closed reduction keeps its solution and refuses the rest" begin
    f = fixture("qp_dense")
    red = reduced(f)
    close(red)
    close(red)
    @test !isopen(red) && red.x ≈ f.point.x && occursin("closed", repr(red))
    for use in (DOpt.jvp, DOpt.vjp, DOpt.value_gradient, DOpt.reduced_qp, red -> red.report)
        @test occursin("closed", message(() -> use(red)))
    end
end

@testset "a copy outlives its original, and a serialised one is closed" begin
    f, buffer = fixture("qp_dense"), IOBuffer()
    copy = deepcopy(reduced(f))
    GC.gc()
    @test agrees(backward(copy, f.seed), f.vjp)
    Serialization.serialize(buffer, copy)
    @test !isopen(Serialization.deserialize(seekstart(buffer)))
end

@testset "dropped reductions are freed, also when Julia allocates little" begin
    n = 1000
    A, most = ones(1, n), 0
    GC.gc()
    before = DOpt.HELD_BYTES[]
    for _ in 1:100
        DOpt.reduce(A, [n], zeros(n), [DOpt.Zero(1)], ones(n), [-1]; P = I, lazy = true)
        most = max(most, DOpt.HELD_BYTES[])
    end
    @test DOpt.LEAST_BUDGET ÷ 2 < most < 2 * DOpt.LEAST_BUDGET
    GC.gc()
    @test DOpt.HELD_BYTES[] - before < DOpt.LEAST_BUDGET ÷ 8
end

runs(Sys.isunix(), "Ctrl-C", "needs POSIX signals") && @testset "Ctrl-C stops the solver, and the next call works" begin
    f, inside = fixture("all_cones_sparse"), Ref{Any}(nothing)
    solved() = DOpt.solve(f.data.A, f.data.b, f.data.c, f.cones; P = f.data.P)
    solved()
    Base.exit_on_sigint(false)
    # Julia's own exception is held back until the outer block ends, so the inner one is the library's.
    @test_throws InterruptException disable_sigint() do
        ccall(:kill, Cint, (Cint, Cint), getpid(), Base.SIGINT)
        for _ in 1:1000
            unsafe_load(DOpt.interrupt_flag()) == 0 && Libc.systemsleep(0.01)
        end
        inside[] = try solved() catch failure failure end
    end
    Base.exit_on_sigint(!isinteractive())
    @test inside[] isa InterruptException
    @test agrees(solved(), f.point)
end

if runs(Threads.nthreads() > 1, "threads", "start Julia with --threads=4")
    @testset "threads share one reduction and make their own while the collector runs" begin
        fixtures = fixture.(FIXTURES)
        shared = [reduced(f; lazy = true) for f in fixtures]
        right = while_collecting(20) do task
            k = mod1(task, length(fixtures))
            f = fixtures[k]
            all(1:10) do round
                yield()
                own = reduced(f)
                same = agrees(backward(shared[k], f.seed), f.vjp) && agrees(forward(own, f.direction), f.jvp)
                isodd(round) && close(own)
                return same
            end
        end
        @test all(right)
    end

    @testset "each thread gets its own message" begin
        f = fixture("qp_dense")
        right = while_collecting(8) do task
            all(1:20) do _
                reduced(f) # for a finaliser to free
                text = message(() -> DOpt.reduce(f.data.A, f.data.b, f.data.c, [DOpt.Zero(1000 + task)], f.point...))
                occursin(string(1000 + task), text)
            end
        end
        @test all(right)
    end

    @testset "closing during a call gives the answer or an error" begin
        f = fixture("all_cones_sparse")
        reductions = [reduced(f; lazy = true) for _ in 1:20]
        right = while_collecting(4) do task
            all(reductions) do red
                try
                    same = agrees(backward(red, f.seed), f.vjp)
                    close(red)
                    return same
                catch failure
                    return failure isa DOpt.InputError && occursin("closed", failure.msg)
                end
            end
        end
        @test all(right)
    end
end
