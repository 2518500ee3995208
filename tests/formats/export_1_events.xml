<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="spec_2" name="spec_2">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>All that format 2 added, in equations with known solutions.</p>
      </body>
    </notes>
    <annotation>
      <modelc xmlns="urn:x-modelc:sbml">{
"format": 1,
"symbols": {"dosed": ["dosed", {}], "clock": ["clock", {}], "window": ["window", {}], "logistic": ["logistic", {}], "rained": ["rained", {}], "fractal": ["fractal", {}], "S": ["S", {}], "I": ["I", {}], "dose": ["dose", {}], "level": ["level", {}], "R0": ["R0", {}], "gamma": ["gamma", {"positive": true}], "beta": ["beta", {}]},
"stand_ins": {"compartment": 1, "fractal_factor": 1},
"operators": {"dosed": ["Caputo", 0.5], "clock": ["Ordinary"], "window": ["Ordinary"], "logistic": ["Ordinary"], "rained": ["Ordinary"], "fractal": ["FractalFractional", ["Caputo", 0.8], 0.9], "S": ["Ordinary"], "I": ["Ordinary"]},
"defined": ["table_pieces_of", "table_of"],
"functions": {"table_of": ["table", ["table", [0.0, 1.0, 3.0], [0.0, 2.0, 2.0], "linear", "error"], ["t"]]},
"counters": ["dose__count"],
"events": [{"name": "dose", "ids": ["dose_"], "timed": true, "stop": false}, {"name": "raise", "ids": ["raise"], "timed": false, "stop": false}, {"name": "end", "ids": ["end"], "timed": true, "stop": true}],
"t_span": [0.0, 3.0],
"infected": ["I"],
"description": "All that format 2 added, in equations with known solutions.",
"fingerprint": "434adddef0120298"
}</modelc>
    </annotation>
    <listOfFunctionDefinitions>
      <functionDefinition id="table_pieces_of">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <lambda>
            <bvar>
              <ci>x</ci>
            </bvar>
            <piecewise>
              <piece>
                <apply>
                  <plus />
                  <cn>0.0</cn>
                  <apply>
                    <times />
                    <cn>2.0</cn>
                    <apply>
                      <plus />
                      <ci>x</ci>
                      <cn>0.0</cn>
                    </apply>
                  </apply>
                </apply>
                <apply>
                  <lt />
                  <ci>x</ci>
                  <cn>1.0</cn>
                </apply>
              </piece>
              <piece>
                <cn>2.0</cn>
                <apply>
                  <lt />
                  <ci>x</ci>
                  <cn>3.0</cn>
                </apply>
              </piece>
              <otherwise>
                <cn>2.0</cn>
              </otherwise>
            </piecewise>
          </lambda>
        </math>
      </functionDefinition>
      <functionDefinition id="table_of">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <lambda>
            <bvar>
              <ci>x</ci>
            </bvar>
            <apply>
              <ci>table_pieces_of</ci>
              <apply>
                <min />
                <cn>3.0</cn>
                <apply>
                  <max />
                  <cn>0.0</cn>
                  <ci>x</ci>
                </apply>
              </apply>
            </apply>
          </lambda>
        </math>
      </functionDefinition>
    </listOfFunctionDefinitions>
    <listOfCompartments>
      <compartment id="compartment" spatialDimensions="3" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="dosed" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="clock" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="window" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="logistic" initialAmount="0.5" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="rained" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="fractal" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="S" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
      <species id="I" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" compartment="compartment" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="dose" value="2" constant="true" />
      <parameter id="level" value="1" constant="false" />
      <parameter id="R0" value="3" constant="true" />
      <parameter id="gamma" value="0.5" constant="true" />
      <parameter id="beta" constant="true" />
      <parameter id="fractal_factor" constant="false" />
      <parameter id="dose__count" value="0" constant="false" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="beta">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <ci>R0</ci>
            <ci>gamma</ci>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <rateRule variable="dosed">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus />
            <ci>dosed</ci>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="clock">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <cn type="integer">1</cn>
        </math>
      </rateRule>
      <rateRule variable="window">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <piecewise>
            <piece>
              <ci>level</ci>
              <apply>
                <and />
                <apply>
                  <gt />
                  <ci>clock</ci>
                  <cn>0.5</cn>
                </apply>
                <apply>
                  <lt />
                  <ci>clock</ci>
                  <cn>0.501</cn>
                </apply>
              </apply>
            </piece>
            <otherwise>
              <cn type="integer">0</cn>
            </otherwise>
          </piecewise>
        </math>
      </rateRule>
      <rateRule variable="logistic">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <ci>logistic</ci>
            <apply>
              <plus />
              <cn type="integer">1</cn>
              <apply>
                <minus />
                <ci>logistic</ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="rained">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <ci>table_of</ci>
            <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
          </apply>
        </math>
      </rateRule>
      <assignmentRule variable="fractal_factor">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <piecewise>
            <piece>
              <apply>
                <times />
                <cn>0.9</cn>
                <apply>
                  <power />
                  <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                  <cn>-0.09999999999999998</cn>
                </apply>
              </apply>
              <apply>
                <gt />
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                <cn type="integer">0</cn>
              </apply>
            </piece>
            <otherwise>
              <cn type="integer">1</cn>
            </otherwise>
          </piecewise>
        </math>
      </assignmentRule>
      <rateRule variable="fractal">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus />
            <apply>
              <times />
              <ci>fractal</ci>
              <ci>fractal_factor</ci>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus />
            <apply>
              <times />
              <ci>I</ci>
              <ci>S</ci>
              <ci>beta</ci>
            </apply>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="I">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <apply>
              <minus />
              <apply>
                <times />
                <ci>I</ci>
                <ci>gamma</ci>
              </apply>
            </apply>
            <apply>
              <times />
              <ci>I</ci>
              <ci>S</ci>
              <ci>beta</ci>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
    <listOfEvents>
      <event id="dose_" name="dose" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <gt />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <apply>
                <plus />
                <cn type="integer">1</cn>
                <apply>
                  <times />
                  <cn type="integer">5</cn>
                  <ci>dose__count</ci>
                </apply>
              </apply>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer">3</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="dosed">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <ci>dose</ci>
                <ci>dosed</ci>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="dose__count">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus />
                <cn type="integer">1</cn>
                <ci>dose__count</ci>
              </apply>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="raise" name="raise" useValuesFromTriggerTime="false">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <gt />
              <ci>clock</ci>
              <cn>0.25</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer">2</cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="level">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn type="integer">1000</cn>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="end" name="end" useValuesFromTriggerTime="false">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <gt />
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn type="integer">2</cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn type="integer">1</cn>
          </math>
        </priority>
      </event>
    </listOfEvents>
  </model>
</sbml>
