# The examples of each section of the manual run in order, in a module of their own.
for page in ("julia.md", "diffopt.md"), section in split(read(joinpath(CHECKOUT, "docs", page), String), "\n## ")
    title = "$page, " * first(split(section, '\n'))
    code = join(block[1] for block in eachmatch(r"```julia\n(.*?)```"s, section))
    packages = unique(String(name) for line in eachmatch(r"^(?:using|import) (.*)$"m, code) for name in split(line[1], ", "))
    if !isempty(code) && available(title, packages)
        @testset "$title" begin
            # The examples check themselves, with @assert.
            @test occursin("@assert", code)
            @test_logs include_string(Module(), code, title)
        end
    end
end
